"""An extension of Jupyter's server, so that JupyterLab's own export of a workbook notebook gives its report."""

import re
from typing import Any

from jupyter_core.utils import ensure_async
from jupyter_server.auth.decorator import authorized
from jupyter_server.base.handlers import path_regex
from jupyter_server.nbconvert.handlers import NbconvertFileHandler
from jupyter_server.utils import url_path_join
from tornado import web

from reu_lib.errors import InputError

OURS_IF_IT_IMPORTS = {"pdf": "reu_lib", "html": r"reu_lib(\.| import .*\b)report"}  # others keep Jupyter's exporters


class ExportHandler(NbconvertFileHandler):
    @web.authenticated
    @authorized
    async def get(self, format: str, path: str) -> None:
        model = await ensure_async(self.contents_manager.get(path.strip("/"), type="notebook"))
        code = "\n".join(cell["source"] for cell in model["content"]["cells"] if cell["cell_type"] == "code")
        is_ours = re.search(rf"^\s*(from |import ([\w. ]+, *)*){OURS_IF_IT_IMPORTS[format]}\b", code, re.M)
        try:
            await super().get(f"reu_{format}" if is_ours else format, path)
        except web.HTTPError as error:
            if isinstance(error.__cause__, InputError):  # which is no fault of the server
                raise web.HTTPError(409, "%s", str(error.__cause__)) from None
            raise


def _load_jupyter_server_extension(server: Any) -> None:
    address = url_path_join(server.base_url, f"/nbconvert/(?P<format>pdf|html){path_regex}")
    server.web_app.add_handlers(".*", [(address, ExportHandler)])
