# Cross-compiles for the payload computer: a Cortex-A9 with NEON, under 32-bit hard-float Linux.
#   cmake -S flight_app/kernels -B build/arm --toolchain "$PWD/arm-cross.cmake"
set(CMAKE_SYSTEM_NAME Linux)
set(CMAKE_SYSTEM_PROCESSOR armv7l)
set(CMAKE_C_COMPILER arm-linux-gnueabihf-gcc)
# ARM rather than Thumb encoding: conditional instructions need no IT prefix.
set(CMAKE_C_FLAGS_INIT "-mcpu=cortex-a9 -mfpu=neon -mfloat-abi=hard -marm")
