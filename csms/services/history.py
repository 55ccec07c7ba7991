"""What the site did on past days."""


class HistoryService:
    pass
