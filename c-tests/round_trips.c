/* For the benchmark: prints the milliseconds that COUNT round trips of an NTP-sized packet take between two
 * processes, over loopback. */
#include "check.h"
#include <netinet/in.h>
#include <sys/socket.h>
#include <sys/wait.h>

static double milliseconds(void) {
    struct timespec t;
    clock_gettime(CLOCK_MONOTONIC, &t);
    return (double)t.tv_sec * 1e3 + (double)t.tv_nsec / 1e6;
}

int main(int argc, char **argv) {
    CHECK(argc == 2);
    long count = atol(argv[1]);
    char packet[48] = {0};
    struct sockaddr_in place = {.sin_family = AF_INET, .sin_addr.s_addr = htonl(INADDR_LOOPBACK)};
    struct sockaddr *address = (struct sockaddr *)&place;
    socklen_t size = sizeof place;
    int server = socket(AF_INET, SOCK_DGRAM, 0), client = socket(AF_INET, SOCK_DGRAM, 0);
    CHECK(bind(server, address, size) == 0 && getsockname(server, address, &size) == 0);
    CHECK(connect(client, address, size) == 0);
    if (fork() == 0) {
        for (long i = 0; i < count; i++) {
            CHECK(recvfrom(server, packet, sizeof packet, 0, address, &size) > 0);
            CHECK(sendto(server, packet, sizeof packet, 0, address, size) > 0);
        }
        return 0;
    }
    double start = milliseconds();
    for (long i = 0; i < count; i++)
        CHECK(send(client, packet, sizeof packet, 0) > 0 && recv(client, packet, sizeof packet, 0) > 0);
    printf("%.2f\n", milliseconds() - start);
    return wait(NULL) < 0;
}
