# Executables that time the kernels without Python.
add_library(measure STATIC measure.cpp peaks.cpp)
target_compile_options(measure PRIVATE ${kernel_options})
target_link_libraries(measure PUBLIC fk)

foreach(kernel interpolant weights samplers)
  add_executable(bench_${kernel} ${kernel}.cpp)
  target_link_libraries(bench_${kernel} PRIVATE measure)
endforeach()
