"""Running a site from the browser."""

from alarmd.web.setup import accounts, home, journal, map_pages, map_routes, units

routers = tuple(
    router for module in (home, accounts, units, journal, map_routes, map_pages) for router in module.routers
)
