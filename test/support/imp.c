/* A setuid helper with the IMP's interface. Built with -DOLD it has `kill`; without, it forwards signals. */
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <sys/wait.h>
#include <unistd.h>

static pid_t child;

static void forward(int number) { kill(child, number == SIGUSR1 ? SIGKILL : number); }

int main(int argc, char **argv) {
  int status;
  if (argc < 3) return 1;
#ifdef OLD
  if (setuid(0)) return 1;
  if (argc == 4 && !strcmp(argv[1], "kill")) return kill(atoi(argv[3]), atoi(argv[2])) != 0;
  execvp(argv[2], argv + 2);
#endif
  if (strcmp(argv[1], "run")) return 1;
  signal(SIGINT, forward);
  signal(SIGTERM, forward);
  signal(SIGUSR1, forward);
  if ((child = fork()) == 0) {
    if (setuid(0) == 0) execvp(argv[2], argv + 2);
    _exit(127);
  }
  while (waitpid(child, &status, 0) < 0) continue;
  return WIFSIGNALED(status) ? 128 + WTERMSIG(status) : WEXITSTATUS(status);
}
