cmake_minimum_required(VERSION 3.21)
project(vc VERSION 0.1.0 LANGUAGES CXX)

# A package that takes vc in by add_subdirectory may itself be building a wheel.
set(vc_in_wheel OFF)
if(SKBUILD AND PROJECT_IS_TOP_LEVEL)
  set(vc_in_wheel ON)
endif()
option(VC_PYTHON "Build the Python extension" ${vc_in_wheel})
option(VC_TESTS "Build the C++ tests" OFF)
option(VC_WERROR "Treat warnings as errors" OFF)
set(VC_SANITIZE "" CACHE STRING "Sanitizers to build with, such as address,undefined or thread")

if(PROJECT_IS_TOP_LEVEL AND NOT CMAKE_BUILD_TYPE)
  set(CMAKE_BUILD_TYPE Release)
endif()
set(CMAKE_CXX_STANDARD 17)
set(CMAKE_CXX_STANDARD_REQUIRED ON)
set(CMAKE_POSITION_INDEPENDENT_CODE ON)
set(CMAKE_CXX_VISIBILITY_PRESET hidden)
set(CMAKE_VISIBILITY_INLINES_HIDDEN ON)

add_compile_options(-Wall -Wextra -Wshadow -fno-math-errno $<$<BOOL:${VC_WERROR}>:-Werror>)
if(VC_SANITIZE)
  add_compile_options(-fsanitize=${VC_SANITIZE} -fno-sanitize-recover=all -g)
  add_link_options(-fsanitize=${VC_SANITIZE})
endif()

# Hidden visibility alone would still export the standard library's templates.
function(vc_export_only target pattern)
  if(APPLE)
    target_link_options(${target} PRIVATE "LINKER:-exported_symbol,_${pattern}" LINKER:-dead_strip)
  else()
    set(script ${PROJECT_BINARY_DIR}/${target}.map)
    file(CONFIGURE OUTPUT ${script} CONTENT "{ global: ${pattern}; local: *; };\n")
    target_link_options(${target} PRIVATE "LINKER:--version-script=${script}" LINKER:--gc-sections)
  endif()
endfunction()

find_package(Threads REQUIRED)
file(GLOB_RECURSE core_sources CONFIGURE_DEPENDS csrc/core/*.cpp)
add_library(vc_objects OBJECT ${core_sources})
target_include_directories(vc_objects PUBLIC csrc csrc/include)
target_link_libraries(vc_objects PUBLIC Threads::Threads)

# The ABI only ever grows, so the file's name carries no version, and a wheel needs no symbolic links.
add_library(vc_core SHARED)
add_library(vc::core ALIAS vc_core)
set_target_properties(vc_core PROPERTIES EXPORT_NAME core)
target_link_libraries(vc_core PRIVATE vc_objects)
target_include_directories(vc_core INTERFACE $<BUILD_INTERFACE:${PROJECT_SOURCE_DIR}/csrc/include>)
# Asking this of a parent project that has enabled C alone would stop CMake.
target_compile_features(vc_core INTERFACE $<$<BOOL:$<CXX_COMPILER_ID>>:cxx_std_17>)
vc_export_only(vc_core "vc_*")
include(cmake/package.cmake)

if(VC_PYTHON)
  set(PYBIND11_FINDPYTHON ON)
  find_package(pybind11 CONFIG REQUIRED)
  file(GLOB binding_sources CONFIGURE_DEPENDS csrc/python/*.cpp)
  # NO_EXTRAS: link-time optimisation could move vector instructions into baseline code.
  pybind11_add_module(_core NO_EXTRAS ${binding_sources})
  target_link_libraries(_core PRIVATE vc_objects)
  # Eigen's headers give REML its ordering. The core takes that as a function, so it needs none of them.
  execute_process(COMMAND ${Python_EXECUTABLE} -c "import sys; print(*sys.path, sep=';', end='')"
                  OUTPUT_VARIABLE python_path)
  find_path(VC_EIGEN Eigen/OrderingMethods HINTS ${python_path}
            PATH_SUFFIXES cmeel.prefix/include/eigen3 eigen3 REQUIRED)
  target_include_directories(_core SYSTEM PRIVATE ${VC_EIGEN})
  # Its copy of the C ABI stays private, so it cannot mix with that of a vc::core in the same process.
  vc_export_only(_core "PyInit__core")
  install(TARGETS _core DESTINATION vc)
endif()

if(VC_TESTS)
  enable_testing()
  add_subdirectory(csrc/tests)
endif()
