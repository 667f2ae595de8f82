"""The simulated robot, played to a node from inside the test, on simulated time and at the node's pace."""

import time

import numpy as np
from nav_msgs.msg import Odometry
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import Imu, Range

from nlos_localization.io.messages import seconds, xyz
from nlos_localization.ros.conversions import to_stamp
from nlos_localization.ros.simulator_node import localization_parameters, sensor_messages
from nlos_localization.simulation.simulator import Simulator
from nlos_localization.simulation.site import OPEN_HALL

EPOCH = 1000.0
TOPICS = {Range: "uwb/range", Imu: "imu/data", Odometry: "odom"}


def open_hall(**options):
    """A robot whose links are all clear."""
    return Simulator(**{"site": OPEN_HALL, "people": 0, "imu_rate": 50.0, **options})


def parameters(simulator, **others):
    return {**localization_parameters(simulator), "use_sim_time": True, **others}


class Player:
    """Publishes messages and /clock, and waits for the node's pose before going on, so that no load makes it shed."""

    def __init__(self, probe, topics=TOPICS, node="nlos_localization", qos=1000):
        self.probe = probe
        self.poses = probe.listen(Odometry, f"{node}/odometry")
        self.publishers = {kind: probe.connect(kind, topic, qos) for kind, topic in topics.items()}
        self._clock = probe.connect(Clock, "/clock")
        self.time = 0.0
        self._tracking = False

    def send(self, messages, until, lockstep=True):
        """One batch, and the time after it."""
        self.time, before = until, len(self.poses)
        for message in messages:
            self.publishers[type(message)].publish(message)
        self.tell_time()
        if self._tracking and lockstep:
            self.probe.until(lambda: len(self.poses) > before, "a pose", meanwhile=self.tell_time)
        else:
            self.probe.spin(0.05)
        self._tracking = len(self.poses) > before

    def tell_time(self):
        self._clock.publish(Clock(clock=to_stamp(self.time)))

    def play(self, simulator, duration, change=None, epoch=EPOCH, batch=0.1, lockstep=True):
        """`change` may edit a message, or return what to send in its place: a list."""
        for _ in range(round(duration / batch)):
            messages = []
            for message in sensor_messages(simulator.step(simulator.time + batch), epoch):
                replacement = change(message) if change else None
                messages += [message] if replacement is None else replacement
            self.send([each for each in messages if type(each) in self.publishers], epoch + simulator.time, lockstep)

    def wait(self, duration, batch=0.1):
        """Let time pass without input."""
        for _ in range(round(duration / batch)):
            self.send([], self.time + batch)

    def delay(self, duration, rate=5.0, epoch=EPOCH):
        """As `ros2 bag play --delay` before each lap: the clock runs on, and is then set back."""
        began, first = time.monotonic(), self.time or epoch

        def run_clock():
            self.time = first + rate * (time.monotonic() - began)
            self.tell_time()

        self.probe.until(lambda: self.time > first + rate * duration, meanwhile=run_clock)
        self.rewind(epoch)

    def final_values(self, subject):
        """The node's diagnostic values once it has taken all that was sent."""
        self.probe.until(
            lambda: abs((self.probe.reported or 0.0) - self.time) < 1e-6, "diagnostics", meanwhile=self.tell_time
        )
        return self.probe.values(subject)

    def expect_no_pose(self):
        """Until one comes again."""
        self.probe.spin(0.1)
        self._tracking = False

    def restart(self):
        """The node is about to lose its track."""
        self.expect_no_pose()
        self.poses.clear()

    def rewind(self, t):
        """Take the clock to an earlier time, and wait until the node has seen it."""
        self.time, self._tracking = t, False
        self.probe.until(lambda: self.probe.reported == t, "diagnostics of the new time", meanwhile=self.tell_time)
        self.probe.spin(0.05)
        self.poses.clear()


def stamps(messages):
    return np.array([seconds(message.header.stamp) for message in messages])


def positions(poses):
    return np.array([xyz(pose.pose.pose.position) for pose in poses])


def errors(poses, simulator, epoch=EPOCH):
    """Horizontal, against a touring robot's truth."""
    return np.linalg.norm((positions(poses) - simulator.truth(stamps(poses) - epoch).position)[:, :2], axis=1)
