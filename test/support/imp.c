/*
 * A setuid helper that treats signals as the IMP does. Unlike the IMP, it runs any command.
 *
 *   by default       0.13 and later: it stays, and forwards signals
 *   -DOLD            0.11: it becomes the command, and has `kill`
 *   -DOLD -DREFUSES  the same outside a cgroup of the caller's, as in an SSH session
 */
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/wait.h>
#include <unistd.h>

static const int FORWARDED[] = {SIGHUP, SIGINT, SIGUSR1, SIGALRM, SIGTERM, SIGCONT, SIGWINCH};
static pid_t child;

/* USR1 stands for KILL, and is the one that misses the rest of the child's group. */
static void forward(int number) { number == SIGUSR1 ? kill(child, SIGKILL) : kill(-child, number); }

static int fail(const char *why) {
  fprintf(stderr, "flux-imp: Fatal: %s\n", why);
  return 1;
}

int main(int argc, char **argv) {
  int status;
  sigset_t blocked, before;
  if (argc < 3) return 1;
#ifdef OLD
  if (setuid(0)) return 1;
#ifdef REFUSES
  if (!strcmp(argv[1], "kill")) return fail("kill: the cgroup is not yours");
#endif
  if (argc == 4 && !strcmp(argv[1], "kill")) return kill(atoi(argv[3]), atoi(argv[2])) != 0;
  execvp(argv[2], argv + 2);
#endif
  if (strcmp(argv[1], "run")) return fail("no such command");
  sigfillset(&blocked);
  sigprocmask(SIG_SETMASK, &blocked, &before);
  if ((child = fork()) == 0) {
    sigprocmask(SIG_SETMASK, &before, NULL);
    if (setpgid(0, 0) == 0 && setuid(0) == 0) execvp(argv[2], argv + 2);
    _exit(127);
  }
  setpgid(child, child);
  for (size_t at = 0; at < sizeof FORWARDED / sizeof *FORWARDED; at++) {
    signal(FORWARDED[at], forward);
    sigdelset(&blocked, FORWARDED[at]);
  }
  sigprocmask(SIG_SETMASK, &blocked, NULL);
  while (waitpid(child, &status, 0) < 0) continue;
  if (WIFEXITED(status)) return WEXITSTATUS(status);
  signal(WTERMSIG(status), SIG_DFL);
  sigprocmask(SIG_SETMASK, &before, NULL);
  raise(WTERMSIG(status));
  return 1;
}
