"""Routes that take files as well as JSON."""

from api.bodies import BoundedRequest
from api.forms import form_files
from service.datasets.files.options import UploadedFile

_FILE = {"type": "string", "format": "binary"}
_FILES = {"type": "array", "items": _FILE, "description": "The files, each as a part of the form."}
FILE_BODIES = {
    "application/octet-stream": {"schema": _FILE},
    "multipart/form-data": {"schema": {"type": "object", "properties": {"file": _FILES}}},
}
"""How OpenAPI describes them."""


async def uploaded_files(request: BoundedRequest) -> list[UploadedFile]:
    """The body as one file, or the files of its form."""
    body = await request.body()
    if request.media_type != "multipart/form-data":
        return [UploadedFile(None, body)]
    return await form_files(request.headers, body, request.settings.max_assets)
