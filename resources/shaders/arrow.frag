in vec3 tint;
in vec2 disc;  // along the arrow from its tail, and across it, from -1 to 1

void main() {
  vec2 pixel = fwidth(disc);
  float shaft = clamp((0.35 - abs(disc.y)) / pixel.y + 0.5, 0.0, 1.0) * step(disc.x, 0.2);
  float head = clamp((1.0 - disc.x - abs(disc.y)) / length(pixel) + 0.5, 0.0, 1.0);
  head *= clamp(disc.x / pixel.x + 0.5, 0.0, 1.0);
  gl_FragData[0] = vec4(tint, max(shaft, head));
}
