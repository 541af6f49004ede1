# check SHELL FORMAT: asks a shell about the first command in some lines, which come as a format for printf.
# Prints "whole", "unfinished", or "wrong" with the shell's status and complaint. Nothing in the lines runs.
#
# A shell reads a command to its end before it runs any of it, so `exit` in front makes it stop just there. If it has
# read the padding after the lines too, then it was still looking for that end.
# shellcheck disable=SC2059
check() (
  # bash and zsh may go on after a syntax error. So they are also told to run nothing, and to read only one command.
  # shellcheck disable=SC3045
  case $1:${BASH_VERSION:+bash}${KSH_VERSION:+ksh} in
    */zsh:*) options=-fnts ;;
    */bash:* | /bin/sh:bash) options='-O extglob -nets' ;;
    # ksh93 loops for ever if its input ends with two here-documents open.
    */ksh:* | /bin/sh:ksh) options=-s && ulimit -t 1 ;;
    *) options=-s ;;
  esac
  unset BASH_ENV
  # Continued lines mean nothing anywhere. There are more of them than a shell reads ahead.
  padding=$(printf '\\\n.')
  padding=${padding%.}
  for _ in 1 2 3 4 5 6 7 8 9 10 11 12 13; do padding=$padding$padding; done
  printf "exit 0; $2\\n%s" "$padding" | {
    # shellcheck disable=SC2086 # They are several words.
    complaint=$("$1" $options 2>&1)
    status=$?
    if ! read -r _; then
      echo unfinished
    # zsh gives 1 for a `!` that it does not run.
    elif [ $status = 0 ] || [ "$status$complaint" = 1 ]; then
      echo whole
    else
      printf 'wrong %s %.500s\n' $status "${complaint%%[[:cntrl:]]*}"
    fi
  }
)
