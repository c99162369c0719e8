//VTK::System::Dec
// Corners arrive in clip coordinates. render/opengl.py fills in what the fragment shader reads.
in vec4 vertexMC;
//ATTRIBUTES

void main() {
  gl_Position = vec4(vertexMC.xyz, 1.0);
  //COPIES
}
