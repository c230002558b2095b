cmake_minimum_required(VERSION 3.20)
project(unfalsify LANGUAGES CXX)

option(UNFALSIFY_STRICT "Treat compiler warnings as errors" OFF)
option(UNFALSIFY_SANITIZE "Build with the address and undefined-behaviour sanitizers" OFF)

set(CMAKE_CXX_STANDARD 17)
set(CMAKE_CXX_STANDARD_REQUIRED ON)
set(CMAKE_CXX_VISIBILITY_PRESET hidden)
set(CMAKE_VISIBILITY_INLINES_HIDDEN ON)
set(CMAKE_INTERPROCEDURAL_OPTIMIZATION OFF)

find_package(Python REQUIRED COMPONENTS Interpreter Development.Module)
find_package(pybind11 CONFIG REQUIRED)
find_package(Threads REQUIRED)

# The cmeel-eigen wheel keeps its CMake files under cmeel.prefix, beside the installed packages.
execute_process(
  COMMAND "${Python_EXECUTABLE}" -c "import sys; print(';'.join(p + '/cmeel.prefix' for p in sys.path if p), end='')"
  OUTPUT_VARIABLE eigen_prefixes)
find_package(Eigen3 CONFIG REQUIRED HINTS ${eigen_prefixes})

file(GLOB_RECURSE kernel_sources CONFIGURE_DEPENDS csrc/*.cpp)

# Only the innermost loops repay the time that -O3 takes to compile.
if(NOT MSVC)
  set(CMAKE_CXX_FLAGS_RELEASE "-O2 -DNDEBUG")
  file(GLOB glue_sources csrc/bindings/*.cpp csrc/staged/solver_wide.cpp)
  set_source_files_properties(${glue_sources} PROPERTIES COMPILE_OPTIONS -O1)
  if(NOT UNFALSIFY_SANITIZE)
    set_source_files_properties(csrc/staged/riccati.cpp PROPERTIES COMPILE_OPTIONS -O3)
  endif()
endif()

# Each instruction set gets a module of its own, so no inline function built for one can be linked into another.
function(add_kernels name)
  pybind11_add_module(${name} NO_EXTRAS ${kernel_sources})
  target_include_directories(${name} PRIVATE csrc)
  target_link_libraries(${name} PRIVATE Eigen3::Eigen Threads::Threads)
  target_compile_definitions(${name} PRIVATE UNFALSIFY_MODULE=${name} EIGEN_DONT_PARALLELIZE EIGEN_DONT_VECTORIZE)
  target_compile_options(${name} PRIVATE ${ARGN})
  if(NOT MSVC)
    target_compile_options(${name} PRIVATE -fno-math-errno -Wall -Wextra -Wno-psabi)
    # GCC 12 sees a use after free in Eigen that is not there.
    target_compile_options(${name} PRIVATE $<$<CXX_COMPILER_ID:GNU>:-Wno-use-after-free>)
  endif()
  if(UNFALSIFY_STRICT)
    target_compile_options(${name} PRIVATE -Werror)
  endif()
  if(UNFALSIFY_SANITIZE)
    target_compile_options(${name} PRIVATE -O1 -fsanitize=address,undefined -fno-sanitize-recover=all)
    target_link_options(${name} PRIVATE -fsanitize=address,undefined)
  endif()
  install(TARGETS ${name} DESTINATION unfalsify/_core)
endfunction()

add_kernels(_baseline)
if(CMAKE_SYSTEM_PROCESSOR MATCHES "x86_64|AMD64|amd64" AND NOT MSVC)
  add_kernels(_avx2 -mavx2 -mfma -fno-tree-vectorize)
  target_compile_definitions(_baseline PRIVATE UNFALSIFY_HAS_AVX2_MODULE)
endif()

file(GLOB cython_sources CONFIGURE_DEPENDS src/unfalsify/_core/*.pyx)
foreach(source ${cython_sources})
  get_filename_component(name ${source} NAME_WE)
  add_custom_command(
    OUTPUT ${name}.cpp
    DEPENDS ${source}
    COMMAND Python::Interpreter -m cython --cplus -3 ${source} -o ${name}.cpp)
  Python_add_library(${name} MODULE WITH_SOABI ${name}.cpp)
  if(NOT MSVC)
    target_compile_options(${name} PRIVATE -O2)
  endif()
  install(TARGETS ${name} DESTINATION unfalsify/_core)
endforeach()
