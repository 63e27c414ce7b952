/* usage: container NUMBER,NUMBER... COMMAND...
 * Runs COMMAND under a seccomp filter that answers EPERM to those system calls.
 * Docker's default profile does so on x86-64 for 227 (clock_settime), 164 (settimeofday) and 438 (pidfd_getfd). */
#include <errno.h>
#include <linux/filter.h>
#include <linux/seccomp.h>
#include <stdlib.h>
#include <string.h>
#include <sys/prctl.h>
#include <unistd.h>

int main(int count, char **arguments) {
    if (count < 3)
        return 2;
    struct sock_filter program[64] = {BPF_STMT(BPF_LD | BPF_W | BPF_ABS, 0)};
    unsigned short length = 1;
    for (char *number = strtok(arguments[1], ","); number && length < 60; number = strtok(NULL, ",")) {
        program[length++] = (struct sock_filter)BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, atoi(number), 0, 1);
        program[length++] = (struct sock_filter)BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ERRNO | EPERM);
    }
    program[length++] = (struct sock_filter)BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ALLOW);
    if (prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0) || prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER, &(struct sock_fprog){length, program}))
        return 125;
    execvp(arguments[2], arguments + 2);
    return 127;
}
