uniform sampler2D cells;
in vec4 place;  // the position in cells, and a cell's size in pixels

void main() {
  gl_FragData[0] = vec4(texelFetch(cells, ivec2(place.xy), 0).rgb, 1.0);
}
