// A 3-D mesh of your own: a lake beside a magma chamber. Make it with: gmsh -3 own_volume.geo
// The axes are x north, y east and z DOWN, in the model file's unit (km).
// The regions must fill a box, share their faces, and have air across the top.
SetFactory("OpenCASCADE");

reach = 250;  // several skin depths at the longest period: mtfem cannot enlarge your mesh
floor = 200;

Box(1) = {-reach, -reach, -reach, 2 * reach, 2 * reach, reach};
Box(2) = {-reach, -reach, 0, 2 * reach, 2 * reach, floor};
Box(3) = {-10, -25, 0, 20, 20, 2};
Sphere(4) = {0, 10, 10, 5};

// Cut the volumes by each other, so that they share their faces. Those that stay whole keep their numbers.
BooleanFragments{ Volume{1:4}; Delete; }{}
rock() = Volume{:};
rock() -= {1, 3, 4};

// The model file gives each of these names a resistivity; "sea", "ocean" and "water" are water
Physical Volume("air") = {1};
Physical Volume("water") = {3};
Physical Volume("magma") = {4};
Physical Volume("crust") = {rock()};

// Start coarse, with cells that grow away from the sites; mtfem refines where its tolerance needs it
Field[1] = MathEval;
Field[1].F = "5 + Max(0, Sqrt(x^2 + (y + 2)^2 + z^2) - 18)";
Background Field = 1;
Mesh.MeshSizeExtendFromBoundary = 0;

// Curved cells keep the sphere round. If Gmsh warns of "jac. < 0", make them smaller.
Mesh.ElementOrder = 2;
Mesh.MeshSizeFromCurvature = 12;
