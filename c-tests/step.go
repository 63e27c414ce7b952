// In the guest: steps the clock by 7 s, as Go does, without libc.
package main

import (
	"os"
	"syscall"
)

func main() {
	if os.Getenv("CLOCK_GUEST") != "1" {
		os.Exit(77)
	}
	request := syscall.Timex{Modes: 0x100, Time: syscall.Timeval{Sec: 7}}
	if _, err := syscall.Adjtimex(&request); err != nil {
		os.Exit(1)
	}
}
