#include(std.inc)

[top]
components : std

[std]
type : cell
dim : (50,50)
delay : transport
defaultDelayTime : 1
border : wrapped
neighbors : std(-1,-1) std(-1,0) std(-1,1)
neighbors : std(0,-1)  std(0,0)  std(0,1)
neighbors : std(1,-1)  std(1,0)  std(1,1)
initialValue : 0
initialCellsValue : std-devs.val
localTransition : contagion

[contagion]
rule : 1 1 { (0,0) = 0 and stateCount(1) > stateCount(2) and random < #macro(beta1) }
rule : 2 1 { (0,0) = 0 and stateCount(2) > stateCount(1) and random < #macro(beta2) }
rule : 0 1 { (0,0) = 1 and stateCount(2) + stateCount(3) = 0 and random < #macro(omega1) }
rule : 3 1 { (0,0) = 1 and stateCount(3) >= 1 and random < #macro(phi1) }
rule : 3 1 { (0,0) = 2 and stateCount(3) >= 1 and random < #macro(phi2) }
% A cell counts itself, so the paper's last rule can never hold.
rule : 2 1 { (0,0) = 3 and stateCount(2) + stateCount(3) = 0 and random < #macro(omega2) }
rule : { (0,0) } 1 { t }

% CD++ passes over this section.
[epicell]
name : Two infections in Cell-DEVS, scattered (Pino Romero and Wainer 2021)
description : Two sexually transmitted infections, one curable and one not, start from cases
  scattered at random. A person can change only when something changes nearby, so the spread often
  stalls.
unit : week
until : 60
label : 0 Susceptible
label : 1 Curable infection
label : 2 Incurable infection
label : 3 Both infections
infected : 1 2 3
palette : std.pal
