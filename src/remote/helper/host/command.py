"""One command, from the order to run it until its last descriptor is closed."""
import select

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Callable, Dict, List, Tuple

    from frames import Channel
    from launch import Launch, Order
    from session import DeadMansSwitch, Session
    from streams import Input, Output, Terminal, open_streams
    from system import close_all, os

    Watches = Dict[int, Tuple[int, Callable[[int], None]]]

# A command goes through these in turn. When it has EXITED, what it started may still hold its output open.
LAUNCHING, RUNNING, EXITED, DONE = range(4)

commands: "Dict[int, Command]" = {}


def all_descriptors() -> "List[int]":
    return [fd for command in commands.values() for fd in command.descriptors()]


class Command:
    def __init__(self, channel: "Channel", order: "Order") -> None:
        self.state = LAUNCHING
        self.channel, self.outlive = channel, order.outlive
        self.terminal = Terminal(*order.terminal)
        self.input = Input(channel, self.terminal.has_streams, order.no_input)
        self.output = Output(channel)
        self.session = Session(order.imp, channel.say)
        self.switch = DeadMansSwitch()
        self.launch = Launch(order, self.session)

    def descriptors(self) -> "List[int]":
        fds = self.input.fd, self.terminal.slave, self.launch.report, *self.switch.ends, *self.output.kinds
        return list(filter(None, fds))

    def start(self) -> None:
        theirs: "List[int]" = []
        try:
            if not self.outlive:
                self.switch.open()
            open_streams(self.input, self.output, self.terminal, theirs)
            message = self.launch.hand_to_worker(theirs)
            # posix_spawn is far cheaper than fork, but on a hung mount it would hold up the other commands too.
            if not message and len(commands) == 1 and not self.terminal.slave:
                message = self.launch.spawn(theirs)
            if message:
                self.announce(message)
            else:
                self.launch.fork(theirs, self.terminal, all_descriptors)
        except Exception as error:
            # Such as a Python without termios. It is no reason to end the other commands.
            self.announce(self.launch.failed(error))
        close_all(theirs)

    def read_report(self, fd: int) -> None:
        message = self.launch.read_report(fd)
        if message:
            self.announce(message)

    def announce(self, message: str) -> None:
        if message.startswith("failed"):
            self.channel.say(message)
            self.forget()
            return
        self.state = RUNNING
        self.channel.say(message, patient=self.input.ended)
        self.input.press_end_of_file()
        self.switch.arm(self.session.leader, max(self.descriptors(), default=0))

    def obey(self, order: str, *words: str) -> None:
        if order == "end":
            self.input.ended = True
            self.input.press_end_of_file()
        elif order == "credit":
            self.output.credit += int(words[0])
        elif order == "resize":
            self.terminal.resize(*words)
        elif order == "signal":
            answer = "gone" if self.ended_by_itself() else self.session.signal(words[0], words[2] == "session")
            self.channel.say("answer " + answer)
        elif order == "any-left":
            self.channel.say("answer " + ("delivered" if self.session.members() else "gone"))
        elif order == "release" and words[0] == "ended":
            self.forget()
        elif order == "release":
            self.let_go()
        elif order == "drop":
            self.drop()

    def add_watches(self, watches: "Watches") -> None:
        if self.launch.report:
            watches[self.launch.report] = select.POLLIN, self.read_report
            return
        if self.input.fd:
            # With nothing to write, poll still tells when the last reader has gone.
            events = select.POLLOUT if self.input.queued else 0
            watches[self.input.fd] = events, lambda fd: self.input.write(fd, self.is_over)
        if self.output.may_read():
            for fd in self.output.kinds:
                watches[fd] = select.POLLIN, self.output.read

    def advance(self) -> None:
        """Takes whatever steps have become due."""
        self.input.close_if_complete()
        end = self.state == RUNNING and self.session.reap()
        if end:
            self.state = EXITED
            self.terminal.close()
            self.channel.say(end, patient=True)
        if self.state == EXITED and not self.output.kinds:
            self.state = DONE
            self.channel.say("done")
        if self.state == DONE and not self.must_stay():
            self.forget()

    def must_stay(self) -> bool:
        if self.channel.open:
            # After a signal, the launcher has yet to see to the rest of the session.
            return self.session.signalled
        # Stdin stays open for any reader that could not be killed, since closing it would pass for its end.
        return self.input.fd is not None and not self.outlive

    def is_over(self) -> bool:
        return self.state >= EXITED and not self.output.has_writers()

    def ended_by_itself(self) -> bool:
        """What such a command has left behind is a daemon, and is left alone."""
        return not self.session.signalled and self.is_over()

    def let_go(self) -> None:
        """The launcher will hear no more, and send no more of stdin."""
        self.channel.open = False
        self.input.cut_short(may_end=self.outlive)

    def drop(self) -> None:
        """The launcher has gone, or has given up on this command."""
        if not self.channel.open:
            return
        self.let_go()
        if self.outlive or not self.session.leader:
            return
        if not self.ended_by_itself():
            self.session.abandon()
        self.output.close()

    def forget(self) -> None:
        self.switch.disarm()
        close_all(self.descriptors())
        del commands[self.channel.number]
        if self.session.leader and not self.session.reaped:
            os.waitpid(self.session.leader, 0)
