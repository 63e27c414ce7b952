# cmake -S examples -B build && cmake --build build && ctest --test-dir build
cmake_minimum_required(VERSION 3.13)
project(adjtimex_examples C)
add_compile_options(-Wall -Wextra -Werror)

find_package(adjtimex 0.3 REQUIRED)

add_executable(daemon_test daemon_test.c daemon.c)
target_link_libraries(daemon_test adjtimex::test)
add_executable(steer_ptp_test steer_ptp_test.c)
target_link_libraries(steer_ptp_test adjtimex::test)
foreach(name set_rate check_request fit_drift log_callback keep_rtc steer_ptp)
  add_executable(${name} ${name}.c)
  target_link_libraries(${name} adjtimex::adjtimex)
endforeach()

# keep_rtc and steer_ptp are no tests here, since they need devices.
enable_testing()
foreach(name daemon_test steer_ptp_test set_rate check_request fit_drift log_callback)
  add_test(NAME ${name} COMMAND ${name})
endforeach()
