cmake_minimum_required(VERSION 3.21)
project(anchorline_kernels C)

option(ANCHORLINE_WERROR "Treat warnings as errors" OFF)
set(ANCHORLINE_SANITIZE "" CACHE STRING "Sanitizers to build with, such as address,undefined")
if(NOT CMAKE_BUILD_TYPE)
  set(CMAKE_BUILD_TYPE Release)
endif()

add_library(kernels SHARED
  blend.c ccsds123.c ccsds123_four.c segments.c
  codec.c decay.c describe.c fill.c fold.c graph.c halves.c multiply.c multiply_avx2.c
  novelty.c order.c rows.c screen.c select.c smooth.c solve.c triage.c ward.c)
set_target_properties(kernels PROPERTIES C_STANDARD 11 SUFFIX .so)
target_link_libraries(kernels PRIVATE m)

# The Cortex-A9 has no fused multiply-add. Without it the host rounds as the board does.
target_compile_options(kernels PRIVATE -ffp-contract=off -fno-math-errno -Wall -Wextra -Wshadow -Wpedantic
  -Wno-overlength-strings) # of assembly
if(CMAKE_SYSTEM_PROCESSOR MATCHES "x86_64|AMD64")
  target_compile_options(kernels PRIVATE -msse4.1)
elseif(CMAKE_SYSTEM_PROCESSOR MATCHES "^armv7")
  # Scheduling before register allocation spills the NEON accumulators.
  target_compile_options(kernels PRIVATE -mfpu=neon -fno-schedule-insns)
endif()
if(ANCHORLINE_WERROR)
  target_compile_options(kernels PRIVATE -Werror)
endif()
if(ANCHORLINE_SANITIZE)
  target_compile_options(kernels PRIVATE -g -fsanitize=${ANCHORLINE_SANITIZE} -fno-sanitize-recover=all)
  target_link_options(kernels PRIVATE -fsanitize=${ANCHORLINE_SANITIZE})
endif()

install(TARGETS kernels LIBRARY DESTINATION flight_app/kernels)
if(SKBUILD_STATE STREQUAL "wheel")
  # An installed copy builds the emulated board from these, as a checkout does from its own.
  install(DIRECTORY ../../hardware DESTINATION ground_sim/_board USE_SOURCE_PERMISSIONS
          PATTERN __pycache__ EXCLUDE)
  install(FILES ../../arm-cross.cmake DESTINATION ground_sim/_board)
endif()
