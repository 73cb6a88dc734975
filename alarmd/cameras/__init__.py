"""A camera's live snapshot, while an alarm or a test is open. No picture is stored."""

from alarmd.plugins import Registry, later

# What the test of a device with a camera also checks.
CAMERA_CHECK = "The camera shows this place"


def setup(registry: Registry) -> None:
    from alarmd.cameras.settings import CameraSettings

    registry.sections["cameras"] = list[CameraSettings]
    registry.add_pages("alarmd.cameras", "routes")
    registry.parts.append(later("alarmd.cameras.pictures:add_parts"))
    registry.checks.append("alarmd.cameras.checks:check")
