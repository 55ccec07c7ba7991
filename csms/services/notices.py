"""Tell the manager when something needs attention."""


class NoticeService:
    pass
