"""Running a site from the browser."""

from fastapi import APIRouter

routers: tuple[APIRouter, ...] = ()
