# fxhekm generate DESIGN --layout cmake --out fxhekm
# cmake -S fxhekm/examples/desktop -B build && cmake --build build && build/desktop
cmake_minimum_required(VERSION 3.16)
project(desktop LANGUAGES C)

add_subdirectory(../.. fxhekm)
find_package(Threads REQUIRED)
add_executable(desktop main.c rig.c)
target_link_libraries(desktop PRIVATE fxhekm Threads::Threads)
