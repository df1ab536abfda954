* A long-only portfolio of six asset classes. The figures are made up.
* Minimise half the variance less 0.15 times the expected return: fully invested,
* at most 40% in any class, at most 50% in equities and at least 20% in bonds.
NAME          portfolio
ROWS
 N  utility
 E  budget
 L  equities
 G  bonds
COLUMNS
    govt      utility   -0.0045        budget    1.0
    govt      bonds     1.0
    credit    utility   -0.0063        budget    1.0
    credit    bonds     1.0
    domestic  utility   -0.0120        budget    1.0
    domestic  equities  1.0
    foreign   utility   -0.0135        budget    1.0
    foreign   equities  1.0
    property  utility   -0.0075        budget    1.0
    gold      utility   -0.0060        budget    1.0
RHS
    limit     budget    1.0            equities  0.5
    limit     bonds     0.2
BOUNDS
 UP cap       govt      0.4
 UP cap       credit    0.4
 UP cap       domestic  0.4
 UP cap       foreign   0.4
 UP cap       property  0.4
 UP cap       gold      0.4
QUADOBJ
    govt      govt      0.0025
    govt      credit    0.0021
    govt      gold      0.0012
    credit    credit    0.0049
    credit    domestic  0.0034
    credit    foreign   0.0036
    credit    property  0.0029
    domestic  domestic  0.0256
    domestic  foreign   0.0224
    domestic  property  0.0134
    foreign   foreign   0.0400
    foreign   property  0.0140
    property  property  0.0196
    gold      gold      0.0225
ENDATA
