file(GLOB test_sources CONFIGURE_DEPENDS *.cpp)
if(APPLE)
  list(FILTER test_sources EXCLUDE REGEX test_memory)  # its linker has no --wrap
endif()
add_executable(vc_tests ${test_sources})
target_link_libraries(vc_tests PRIVATE vc_objects)
# The tests' own code is quicker to run lightly optimised than to optimise fully.
target_compile_options(vc_tests PRIVATE -O1)
if(VC_UNITY)
  set_target_properties(vc_tests PROPERTIES UNITY_BUILD ON UNITY_BUILD_BATCH_SIZE 0)
  target_compile_options(vc_tests PRIVATE -Wno-shadow)
endif()
# test_memory.cpp stands between the kernel and its two allocators, aligned_alloc and operator new.
if(WIN32)
  target_link_options(vc_tests PRIVATE LINKER:--wrap=_Znwy)
elseif(NOT APPLE)
  target_link_options(vc_tests PRIVATE LINKER:--wrap=aligned_alloc LINKER:--wrap=_Znwm)
endif()
add_test(NAME vc_tests COMMAND vc_tests)

add_executable(vc_speed EXCLUDE_FROM_ALL ${PROJECT_SOURCE_DIR}/bench/compilers.cpp)
target_link_libraries(vc_speed PRIVATE vc_objects)
target_compile_options(vc_speed PRIVATE -O1)
