% The chances of the STD model. The paper gives no phi, so that one is ours.

% the weekly chance of catching the curable infection, where it is the commoner
#BeginMacro(beta1)
0.15
#EndMacro

% the weekly chance of catching the incurable infection, where it is the commoner
#BeginMacro(beta2)
0.08
#EndMacro

% the weekly chance that a curable case next to someone with both gets both
#BeginMacro(phi1)
0.25
#EndMacro

% the weekly chance that an incurable case next to someone with both gets both
#BeginMacro(phi2)
0.15
#EndMacro

% the weekly chance of cure, with no incurable neighbour or with two supporters
#BeginMacro(omega1)
0.3
#EndMacro

% the weekly chance of going from both to only the incurable, with none nearby
#BeginMacro(omega2)
0.2
#EndMacro

% the weekly chance that a susceptible person beside three supporters joins them
#BeginMacro(phi)
0.25
#EndMacro
