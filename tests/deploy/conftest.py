from tests.deploy.desk import desk, desk_url

__all__ = ["desk", "desk_url"]
