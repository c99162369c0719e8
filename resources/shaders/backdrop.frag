//VTK::System::Dec
//VTK::Output::Dec
uniform sampler2D cells;
in vec2 place;

void main() {
  gl_FragData[0] = vec4(texture(cells, place).rgb, 1.0);
}
