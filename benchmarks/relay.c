/* The baseline for benchmarks/forwarding.py: relay FROM_PORT TO_PORT, on loopback. */
#include <arpa/inet.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/socket.h>

static struct sockaddr_in loopback(const char *port) {
  return (struct sockaddr_in){.sin_family = AF_INET,
                              .sin_port = htons(atoi(port)),
                              .sin_addr.s_addr = htonl(INADDR_LOOPBACK)};
}

int main(int argc, char **argv) {
  if (argc != 3) return 2;
  struct sockaddr_in here = loopback(argv[1]), there = loopback(argv[2]);
  int fd = socket(AF_INET, SOCK_DGRAM, 0), buffer_bytes = 1024 * 1024;
  setsockopt(fd, SOL_SOCKET, SO_RCVBUF, &buffer_bytes, sizeof buffer_bytes);
  if (bind(fd, (struct sockaddr *)&here, sizeof here)) {
    perror("bind");
    return 1;
  }
  static char packet[65536];
  for (;;) {
    ssize_t size = recv(fd, packet, sizeof packet, 0);
    if (size >= 0) sendto(fd, packet, size, 0, (struct sockaddr *)&there, sizeof there);
  }
}
