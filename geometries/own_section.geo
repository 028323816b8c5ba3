// A 2-D mesh of your own: a coast over a dipping slab. Make it with: gmsh -2 own_section.geo
// Gmsh's first coordinate is y and its second is z, DOWN, both in the model file's unit (km).
// The regions must fill a box, share their edges, and have air across the top.

reach = 5000;  // the ocean carries currents for thousands of km, and mtfem cannot enlarge your mesh
floor = 600;
far = 1000; near = 2; coast = 0.3;  // cell sizes; mtfem refines where its tolerance needs it

Point(1) = {-reach, -reach, 0, far};
Point(2) = {reach, -reach, 0, far};
Point(3) = {reach, 0, 0, far};
Point(4) = {reach, floor, 0, far};
Point(5) = {-reach, floor, 0, far};
Point(6) = {-reach, 2, 0, far};
Point(7) = {-reach, 0, 0, far};
Point(8) = {0, 0, 0, coast};
Point(9) = {-20, 2, 0, near};  // the foot of the slope
Point(10) = {-10, 8, 0, near};  // the slab
Point(11) = {50, 28, 0, near};
Point(12) = {50, 33, 0, near};
Point(13) = {-10, 13, 0, near};

For i In {1:7}
  Line(i) = {i, i % 7 + 1};
EndFor
Line(8) = {3, 8};  // land
Line(9) = {8, 7};  // the sea's surface
Line(10) = {8, 9};  // the seafloor
Line(11) = {9, 6};
For i In {0:3}
  Line(12 + i) = {10 + i, 10 + (i + 1) % 4};
EndFor

Curve Loop(1) = {1, 2, 8, 9, 7};
Curve Loop(2) = {10, 11, 6, -9};
Curve Loop(3) = {3, 4, 5, -11, -10, -8};
Curve Loop(4) = {12:15};
Plane Surface(1) = {1};
Plane Surface(2) = {2};
Plane Surface(3) = {3, 4};  // with a hole for the slab
Plane Surface(4) = {4};

// The model file gives each of these names a resistivity
Physical Surface("air") = {1};
Physical Surface("sea") = {2};
Physical Surface("crust") = {3};
Physical Surface("slab") = {4};
