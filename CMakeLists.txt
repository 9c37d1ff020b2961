cmake_minimum_required(VERSION 3.20)
project(fkhybrid LANGUAGES CXX)

option(FK_PYTHON "Build the Python extension" OFF)
option(FK_NATIVE "Build the C++ tests and the native benchmarks" OFF)
option(FK_WERROR "Treat compiler warnings as errors" OFF)
option(FK_SANITIZE "Build with the address and undefined-behaviour sanitizers" OFF)

set(CMAKE_CXX_STANDARD 20)
set(CMAKE_CXX_STANDARD_REQUIRED ON)
set(CMAKE_CXX_SCAN_FOR_MODULES OFF)
set(CMAKE_POSITION_INDEPENDENT_CODE ON)
set(CMAKE_CXX_VISIBILITY_PRESET hidden)
if(NOT CMAKE_BUILD_TYPE)
  set(CMAKE_BUILD_TYPE Release)
endif()

# No -march flag: base/simd.hpp picks the instruction set at run time. A bare wide vector that crosses
# a call between instruction sets loses lanes (see base/vector.hpp), so -Wpsabi is always an error.
add_compile_options(-Wall -Wextra -Werror=psabi -fno-math-errno -ffp-contract=fast)
# For targets that call dispatch: lets clang inline a whole kernel, of up to about 20,000
# instructions, into its AVX2 entry point. It affects speed alone.
set(kernel_options "$<$<CXX_COMPILER_ID:Clang,AppleClang>:SHELL:-mllvm -inlinehint-threshold=100000>")
if(FK_WERROR)
  add_compile_options(-Werror)
endif()
if(FK_SANITIZE)
  add_compile_options(-fsanitize=address,undefined -fno-sanitize-recover=all -fno-inline)
  add_compile_definitions(FK_SANITIZE)  # nothing is inlined: see base/vector.hpp
  add_link_options(-fsanitize=address,undefined)
endif()

find_package(Threads REQUIRED)
file(GLOB library CONFIGURE_DEPENDS csrc/*/*.cpp)
file(GLOB bindings CONFIGURE_DEPENDS csrc/bindings/*.cpp)
list(REMOVE_ITEM library ${bindings})
add_library(fk STATIC ${library})
target_compile_options(fk PRIVATE ${kernel_options})
target_include_directories(fk PUBLIC csrc)
target_link_libraries(fk PUBLIC Threads::Threads)

if(FK_PYTHON)
  find_package(Python REQUIRED COMPONENTS Interpreter Development.Module)
  find_package(pybind11 CONFIG REQUIRED)
  pybind11_add_module(_core NO_EXTRAS ${bindings})
  target_link_libraries(_core PRIVATE fk)
  # The bindings hold no loops. One lightly optimised unit compiles pybind11 once, and quickly.
  target_compile_options(_core PRIVATE -O1)
  set_target_properties(_core PROPERTIES UNITY_BUILD ON UNITY_BUILD_BATCH_SIZE 0)
  install(TARGETS _core DESTINATION fkhybrid)
endif()

if(FK_NATIVE)
  file(GLOB tests CONFIGURE_DEPENDS tests/cpp/*.cpp)
  add_executable(core_tests ${tests})
  target_compile_options(core_tests PRIVATE ${kernel_options})
  target_link_libraries(core_tests PRIVATE fk)
  enable_testing()
  add_test(NAME core_tests COMMAND core_tests)
  add_subdirectory(benchmarks/native)
endif()
