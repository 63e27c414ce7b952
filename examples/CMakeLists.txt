# cmake -S examples -B build && cmake --build build && ctest --test-dir build
cmake_minimum_required(VERSION 3.13)
project(adjtimex_examples C)
add_compile_options(-Wall -Wextra -Werror)

find_package(adjtimex 0.2 REQUIRED)
link_libraries(adjtimex::adjtimex)

add_executable(servo_test servo_test.c servo.c)
add_executable(log_callback log_callback.c)
add_executable(keep_rtc keep_rtc.c)

# keep_rtc is no test here, since it needs an RTC and would set it.
enable_testing()
add_test(NAME servo_test COMMAND servo_test)
add_test(NAME log_callback COMMAND log_callback)
