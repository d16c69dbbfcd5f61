[top]
components : life

[life]
type : cell
dim : (40,40)
delay : transport
defaultDelayTime : 100
border : wrapped
neighbors : life(-1,-1) life(-1,0) life(-1,1)
neighbors : life(0,-1)  life(0,0)  life(0,1)
neighbors : life(1,-1)  life(1,0)  life(1,1)
initialValue : 0
initialRowValue : 19 0000000000000000000011000000000000000000
initialRowValue : 20 0000000000000000000110000000000000000000
initialRowValue : 21 0000000000000000000010000000000000000000
localTransition : conway

[conway]
% trueCount includes the cell itself.
rule : 1 100 { trueCount = 3 or ((0,0) = 1 and trueCount = 4) }
rule : 0 100 { t }

% CD++ passes over this section.
[epicell]
name : Conway's Game of Life in Cell-DEVS
description : Five live cells grow and scatter under the rules of the Game of Life. Only the cells
  next to a change are worked out again.
until : 00:00:15:000
label : 0 Dead cell
label : 1 Live cell
palette : life-devs.pal
