# Serves both `cmake --install` and, through scikit-build-core (which sets SKBUILD), `pip install`.
cmake_minimum_required(VERSION 3.18...4.0)
project(gr-jedadmm LANGUAGES NONE)

if(NOT CMAKE_BUILD_TYPE AND NOT CMAKE_CONFIGURATION_TYPES)
    set(CMAKE_BUILD_TYPE Release CACHE STRING "The type of build" FORCE)
endif()

# The kernel needs the vector extensions of GCC or Clang. pip goes on without it.
include(CheckLanguage)
check_language(CXX)
if(CMAKE_CXX_COMPILER)
    enable_language(CXX)
endif()
if(CMAKE_CXX_COMPILER AND NOT MSVC)
    add_subdirectory(lib)
elseif(SKBUILD)
    message(WARNING "There is no GCC or Clang, so the kernel is left out. The NumPy backend gives "
                    "the same results, but takes 10 to 350 times as long.")
else()
    message(FATAL_ERROR "The kernel needs GCC or Clang. Install one, or install with pip, which "
                        "can do without the kernel.")
endif()

if(SKBUILD)
    set(python_dir .)
    set(examples_dir jedadmm/_install/examples)
else()
    include(cmake/layout.cmake)
    set(examples_dir share/gnuradio/examples/jedadmm)
endif()

if(TARGET jedadmm_kernel)
    install(TARGETS jedadmm_kernel
        LIBRARY DESTINATION "${python_dir}/jedadmm/_kernel" COMPONENT kernel)
endif()

set(CMAKE_INSTALL_DEFAULT_COMPONENT_NAME python)
set(by_products REGEX "/(__pycache__|[^/]*\\.(so|dll))$" EXCLUDE)
install(DIRECTORY python/jedadmm DESTINATION "${python_dir}" ${by_products})
# This folder alone: an __init__.py of ours in gnuradio/ would hide GNU Radio itself.
install(DIRECTORY python/gnuradio/jedadmm DESTINATION "${python_dir}/gnuradio" ${by_products})
# For `jedadmm install-grc` and `jedadmm doctor`.
install(DIRECTORY grc/ DESTINATION "${python_dir}/jedadmm/_install/blocks")
install(DIRECTORY examples/ DESTINATION "${examples_dir}" ${by_products})

if(SKBUILD)
    return()
endif()

install(DIRECTORY grc/ DESTINATION share/gnuradio/grc/blocks)
configure_file(cmake/jedadmm.in bin/jedadmm @ONLY)
install(PROGRAMS "${PROJECT_BINARY_DIR}/bin/jedadmm" DESTINATION bin)

add_custom_target(uninstall
    COMMAND "${CMAKE_COMMAND}" -P "${PROJECT_SOURCE_DIR}/cmake/uninstall.cmake"
    WORKING_DIRECTORY "${PROJECT_BINARY_DIR}"
    VERBATIM)

enable_testing()
set(checks kernel)
if(has_gnuradio)
    list(APPEND checks flowgraph)
endif()
set(environment
    "JEDADMM_KERNEL=$<TARGET_FILE:jedadmm_kernel>"
    "PYTHONPATH=${PROJECT_SOURCE_DIR}/python:$ENV{PYTHONPATH}")
foreach(check IN LISTS checks)
    add_test(NAME ${check}
        COMMAND "${Python_EXECUTABLE}" -B "${PROJECT_SOURCE_DIR}/cmake/check_build.py" ${check})
    set_tests_properties(${check} PROPERTIES ENVIRONMENT "${environment}" TIMEOUT 120)
endforeach()
