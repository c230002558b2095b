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

# Parsing pybind11 and Eigen would take most of the build, so the folders that include them are one unit each.
file(GLOB binding_sources CONFIGURE_DEPENDS csrc/bindings/*.cpp)
file(GLOB eigen_sources CONFIGURE_DEPENDS csrc/geometry/*.cpp csrc/lanes/modes.cpp csrc/level/direct_level.cpp csrc/worst_case/*.cpp)
file(GLOB_RECURSE kernel_sources CONFIGURE_DEPENDS csrc/*.cpp)
set_source_files_properties(${binding_sources} PROPERTIES UNITY_GROUP bindings)
set_source_files_properties(${eigen_sources} PROPERTIES UNITY_GROUP eigen)
file(GLOB lane_sources csrc/lanes/ends.cpp csrc/lanes/part.cpp csrc/lanes/passes.cpp csrc/lanes/solver.cpp)
list(REMOVE_ITEM kernel_sources ${binding_sources} ${lane_sources})

if(NOT MSVC)
  set(CMAKE_CXX_FLAGS_RELEASE "-O2 -DNDEBUG")
  set_source_files_properties(csrc/staged/solver_wide.cpp PROPERTIES COMPILE_OPTIONS -ffp-contract=off)
  # Only the innermost loops, on vector registers, repay the time that unrolling takes.
  set(unrolled -O3 $<$<CXX_COMPILER_ID:GNU>:--param=max-completely-peeled-insns=500>)
  set_source_files_properties(csrc/staged/riccati.cpp csrc/staged/solver.cpp csrc/audit/needed_level.cpp
                              csrc/square/closed_form.cpp
                              PROPERTIES COMPILE_OPTIONS "$<$<STREQUAL:$<TARGET_PROPERTY:NAME>,_avx2_kernels>:${unrolled}>")
  # Here only the loops over the states do, and not those whose bound is merely the size of an array.
  set(peeled $<$<CXX_COMPILER_ID:GNU>:-fpeel-loops$<SEMICOLON>--param=max-completely-peel-times=6$<SEMICOLON>--param=max-completely-peeled-insns=1500>)
  set_source_files_properties(csrc/lanes/passes.cpp
                              PROPERTIES COMPILE_OPTIONS "$<$<NOT:$<STREQUAL:$<TARGET_PROPERTY:NAME>,_baseline_lanes>>:${peeled}>")
endif()

function(add_objects name sources)
  add_library(${name} OBJECT ${sources})
  set_target_properties(${name} PROPERTIES UNITY_BUILD ON UNITY_BUILD_MODE GROUP POSITION_INDEPENDENT_CODE ON)
  target_include_directories(${name} PRIVATE csrc)
  target_link_libraries(${name} PRIVATE Eigen3::Eigen Threads::Threads)
  target_compile_definitions(${name} PRIVATE EIGEN_DONT_PARALLELIZE EIGEN_DONT_VECTORIZE)
  target_compile_options(${name} PRIVATE ${ARGN})
  if(NOT MSVC)
    target_compile_options(${name} PRIVATE -fno-math-errno -Wall -Wextra -Wno-psabi)
    # GCC 12 sees a use after free in Eigen that is not there.
    target_compile_options(${name} PRIVATE $<$<CXX_COMPILER_ID:GNU>:-Wno-use-after-free -Wno-subobject-linkage>)
  endif()
  if(UNFALSIFY_STRICT)
    target_compile_options(${name} PRIVATE -Werror)
  endif()
  if(UNFALSIFY_SANITIZE)
    target_compile_options(${name} PRIVATE -O1 -fsanitize=address,undefined -fno-sanitize-recover=all)
  endif()
endfunction()

function(add_shared_objects name)
  add_objects(${name}_kernels "${kernel_sources}" ${ARGN})
  add_objects(${name}_bindings "${binding_sources}" ${ARGN})
  target_link_libraries(${name}_bindings PRIVATE pybind11::module)
  if(NOT MSVC)
    target_compile_options(${name}_bindings PRIVATE $<IF:$<BOOL:${UNFALSIFY_SANITIZE}>,-O0,-O1>)
  endif()
endfunction()

# Each instruction set gets a module of its own, so no inline function built for it can be linked into a lesser one.
# Only the lanes are as wide as the registers. The rest comes from the objects `shared`.
function(add_module name shared)
  add_objects(${name}_lanes "${lane_sources}" ${ARGN})
  pybind11_add_module(${name} NO_EXTRAS $<TARGET_OBJECTS:${shared}_kernels> $<TARGET_OBJECTS:${shared}_bindings>
                      $<TARGET_OBJECTS:${name}_lanes>)
  target_link_libraries(${name} PRIVATE Threads::Threads)
  if(UNFALSIFY_SANITIZE)
    target_link_options(${name} PRIVATE -fsanitize=address,undefined)
  endif()
  install(TARGETS ${name} DESTINATION unfalsify/_core)
endfunction()

add_shared_objects(_baseline)
add_module(_baseline _baseline)
if(CMAKE_SYSTEM_PROCESSOR MATCHES "x86_64|AMD64|amd64" AND NOT MSVC)
  # Calls of memset cost more than the few stores that they would replace.
  set(avx2 -mavx2 -mfma -fno-tree-vectorize $<$<CXX_COMPILER_ID:GNU>:-fno-tree-loop-distribute-patterns>)
  add_shared_objects(_avx2 ${avx2})
  add_module(_avx2 _avx2 ${avx2})
  add_module(_avx512 _avx2 ${avx2} -mavx512f -mavx512dq)
  target_compile_definitions(_baseline_bindings PRIVATE UNFALSIFY_HAS_X86_MODULES)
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
