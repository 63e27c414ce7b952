# cmake -S examples -B build && cmake --build build && ctest --test-dir build
cmake_minimum_required(VERSION 3.13)
project(adjtimex_examples C)
add_compile_options(-Wall -Wextra -Werror)

find_package(adjtimex 0.2 REQUIRED)
link_libraries(adjtimex::adjtimex)

add_executable(servo_test servo_test.c servo.c)
foreach(name set_rate check_request fit_drift log_callback keep_rtc)
  add_executable(${name} ${name}.c)
endforeach()

# keep_rtc is no test here, since it needs an RTC.
enable_testing()
foreach(name servo_test set_rate check_request fit_drift log_callback)
  add_test(NAME ${name} COMMAND ${name})
endforeach()
