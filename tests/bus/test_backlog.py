from alarmd.bus.backlog import Backlog
from alarmd.bus.events import Message


def test_an_emergency_goes_alone_unless_the_rest_have_waited_too_long():
    backlog = Backlog()
    trouble, press = backlog.add(Message(()), urgent=False), backlog.add(Message(()), urgent=True)
    trouble.queued += 3600
    assert backlog.peek(10) == [press]
    trouble.queued -= 3601
    assert backlog.peek(10) == [press, trouble]
