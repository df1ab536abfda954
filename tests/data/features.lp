\ Every feature of the LP format that a continuous QP can use.
\Problem name: features

Maximize
 profit: 10 + 3x - y[1,a] + 2 z
   - [ 4 x^2 + 2 x * y[1,a] + y[1,a] ^ 2 + z^2 ] / 2
Subject To
 budget: x + y[1,a] + z <= 4   \ a comment
 -2 <= x - z <= 1.5e0
 bound_1: 2 x + 1 >= 2
 st1: x + x + free_one = 0
Bounds
 x <= 4
 -1 <= y[1,a] <= 1e30
 -inf <= z
 free_one free
General
End
