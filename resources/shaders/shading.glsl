//VTK::System::Dec
//VTK::Output::Dec

// Lit from the upper left. render/software.py does the same.
vec3 shaded(vec3 tint, vec3 normal) {
  float diffuse = max(dot(normal, vec3(-0.30, 0.40, 0.866)), 0.0);
  float shine = max(dot(normal, vec3(-0.155, 0.207, 0.966)), 0.0);
  shine *= shine; shine *= shine; shine *= shine; shine *= shine; shine *= shine;
  return tint * (0.54 + 0.5 * diffuse) + 0.22 * shine;
}
