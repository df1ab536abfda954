* Every continuous feature of the format, in the fixed layout: names hold blanks and set names are left out.
NAME          ALL FEATURES
OBJSENSE
    MAX
ROWS
 N  profit
 E  eq up
 E  eq down
 G  at least
 L  at most
 N  note
COLUMNS
    x 1       profit    1.5D0          eq up     1.0
    x 1       note      7.0
    x 2       eq down   1.0            at least  2.0
    x 3       at most   1.0            profit    -2.0
    x 4       at most   1.0
    x 5       at least  1.0
    café      eq up     -1.0
RHS
              profit    -10.0          eq up     1.0
              eq down   2.0            at least  3.0
              at most   4.0
RANGES
              eq up     0.5            eq down   -0.5
              at least  -2.0           at most   2.5+1
BOUNDS
 UP           x 1       4.0
 LO           x 2       -1.0
 FX           x 3       2.0
 FR           x 4
 MI           x 5
 PL           café
QUADOBJ
    x 1       x 1       -2.0
    x 1       x 2       -0.5
    x 2       x 2       -1.0
ENDATA
