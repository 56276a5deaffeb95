# Makes find_package(vc) work from the build tree, from an install prefix and from a wheel.
include(CMakePackageConfigHelpers)

if(VC_PYTHON)
  # Inside the Python package, where src/vc/_base/embedding.py looks.
  set(vc_library_dir vc/lib)
  set(vc_include_dir vc/include)
else()
  include(GNUInstallDirs)
  set(vc_library_dir ${CMAKE_INSTALL_LIBDIR})
  set(vc_include_dir ${CMAKE_INSTALL_INCLUDEDIR})
endif()
set(vc_cmake_dir ${vc_library_dir}/cmake/vc)

install(TARGETS vc_core EXPORT vc LIBRARY DESTINATION ${vc_library_dir} ARCHIVE DESTINATION ${vc_library_dir}
        RUNTIME DESTINATION ${vc_library_dir} INCLUDES DESTINATION ${vc_include_dir})
install(DIRECTORY ${PROJECT_SOURCE_DIR}/csrc/include/vc DESTINATION ${vc_include_dir})

export(EXPORT vc NAMESPACE vc:: FILE ${PROJECT_BINARY_DIR}/vcTargets.cmake)
install(EXPORT vc NAMESPACE vc:: FILE vcTargets.cmake DESTINATION ${vc_cmake_dir})

configure_file(${CMAKE_CURRENT_LIST_DIR}/vcConfig.cmake.in ${PROJECT_BINARY_DIR}/vcConfig.cmake COPYONLY)
write_basic_package_version_file(${PROJECT_BINARY_DIR}/vcConfigVersion.cmake COMPATIBILITY AnyNewerVersion)
install(FILES ${PROJECT_BINARY_DIR}/vcConfig.cmake ${PROJECT_BINARY_DIR}/vcConfigVersion.cmake
        DESTINATION ${vc_cmake_dir})
