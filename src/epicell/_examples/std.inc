The chances of the STD model, for each week. The paper gives no phi, so that one is ours.

#BeginMacro(beta1)
0.15
#EndMacro

#BeginMacro(beta2)
0.08
#EndMacro

#BeginMacro(phi1)
0.25
#EndMacro

#BeginMacro(phi2)
0.15
#EndMacro

#BeginMacro(omega1)
0.3
#EndMacro

#BeginMacro(omega2)
0.2
#EndMacro

#BeginMacro(phi)
0.25
#EndMacro
