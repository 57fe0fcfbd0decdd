# The kernel: one source, compiled once for each instruction set, behind a C interface.
cmake_minimum_required(VERSION 3.18...4.0)
project(jedadmm_kernel LANGUAGES CXX)

option(JEDADMM_SANITIZE "Build with the address and undefined-behaviour sanitizers" OFF)

set(CMAKE_CXX_STANDARD 17)
set(CMAKE_CXX_STANDARD_REQUIRED ON)
set(CMAKE_CXX_VISIBILITY_PRESET hidden)
set(CMAKE_POSITION_INDEPENDENT_CODE ON)
find_package(Threads REQUIRED)

add_compile_options(-Wall -Wextra -Wno-psabi -ffp-contract=fast -fno-math-errno)
if(JEDADMM_SANITIZE)
    add_compile_options(-Og -fsanitize=address,undefined -fno-sanitize-recover=all)
    add_link_options(-fsanitize=address,undefined)
else()
    # Whatever the build type: an unoptimised kernel is slower than NumPy.
    add_compile_options(-O2)
endif()

add_library(jedadmm_kernel MODULE dispatch.cc)
target_link_libraries(jedadmm_kernel PRIVATE Threads::Threads)
if(MINGW)
    # Python does not search for MinGW's run-time libraries, and Windows does not align the stack
    # for vectors wider than 16 bytes (GCC bug 54412).
    target_link_options(jedadmm_kernel PRIVATE -static)
    if(CMAKE_CXX_COMPILER_ID STREQUAL "GNU")
        add_compile_options(-Wa,-muse-unaligned-vector-move)
    endif()
endif()

file(GLOB_RECURSE units CONFIGURE_DEPENDS variant.cc)
function(add_variant name lanes)
    add_library(jedadmm_${name} OBJECT ${units})
    target_compile_definitions(jedadmm_${name} PRIVATE VARIANT=${name} LANES=${lanes})
    target_compile_options(jedadmm_${name} PRIVATE ${ARGN})
    target_sources(jedadmm_kernel PRIVATE $<TARGET_OBJECTS:jedadmm_${name}>)
endfunction()

if(JEDADMM_SANITIZE)
    # One variant, as wide as AVX-512: any processor then checks that width too. Its own
    # instructions leave fewer accesses to instrument.
    include(CheckCXXCompilerFlag)
    check_cxx_compiler_flag(-march=native has_march_native)
    add_variant(baseline 16 $<$<BOOL:${has_march_native}>:-march=native>)
    return()
endif()

add_variant(baseline 4)
if(CMAKE_SYSTEM_PROCESSOR MATCHES "x86_64|AMD64|amd64")
    add_variant(avx2 8 -mavx2 -mfma)
    add_variant(avx512 16 -mavx512f -mavx512dq -mavx512vl -mavx512bw -mfma)
    target_compile_definitions(jedadmm_kernel PRIVATE X86_VARIANTS)
endif()
