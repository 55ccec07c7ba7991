"""My charging: a driver's own pages, and the calls that they make."""

from fastapi import APIRouter

from csms.web.driver.me import data, habits, pages, sign_in

router = APIRouter(include_in_schema=False)
for _part in (pages, sign_in, habits, data):
    router.include_router(_part.router)
