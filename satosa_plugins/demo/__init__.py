"""A federation on loopback: the real AP between a toy IdP and two toy SPs."""

from satosa_plugins.demo.enrollment_scene import walk_enrollment
from satosa_plugins.demo.scenes import walk_authority, walk_incident, walk_proxy

SCENES = {
    "proxy": walk_proxy,
    "authority": walk_authority,
    "incident": walk_incident,
    "enrollment": walk_enrollment,
}
