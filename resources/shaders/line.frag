in vec3 tint;
in vec2 disc;  // along and across the line, from -1 to 1

void main() {
  vec2 cover = clamp((1.0 - abs(disc)) / fwidth(disc), 0.0, 1.0);
  gl_FragData[0] = vec4(tint, cover.x * cover.y);
}
