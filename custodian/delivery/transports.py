"""The ways in which a message travels. Each raises `sender.Failed` for what may work another time."""

import re
import smtplib
from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any

from custodian.delivery import sender

# RFC 3463: the recipient's mailbox, system or address is bad. 5.1.7 and 5.1.8 speak of the sender's.
_BAD_RECIPIENT = re.compile(rb"\s*5\.1\.(1|2|3|6|10)\b")
_HAS_ENHANCED_CODE = re.compile(rb"\s*\d\.\d+\.\d+")
# Without such a code, 550 may as well mean that the relay refuses us.
_NO_SUCH_USER = re.compile(
    rb"(user|recipient|mailbox) (is )?(unknown|not found)|(unknown|no such) (user|recipient)", re.I
)


class Undeliverable(Exception):
    """No later try can work."""


class Transport(ABC):
    """Serves one endpoint for one turn."""

    @abstractmethod
    def open(self, address: str) -> None:
        """Begins one attempt, and connects if need be."""

    def reopen(self, address: str) -> bool:
        """As `open`, but only if that takes no waiting."""
        return False

    @abstractmethod
    def send(self, message: Any, headers: Mapping[str, str]) -> sender.Reply | None:
        """Gives the receiver's answer, if the transport has such a thing."""

    @abstractmethod
    def close(self) -> None: ...


class Http(Transport):
    def __init__(self) -> None:
        self.line = sender.Line("")

    def open(self, address: str) -> None:
        if self.line.url != address:
            self.close()
            self.line = sender.Line(address)
        self.line.begin()
        self.line.open()

    def reopen(self, address: str) -> bool:
        self.line.begin()
        return self.line.url == address and self.line.is_open()

    def send(self, message: Any, headers: Mapping[str, str]) -> sender.Reply:
        typed = {"Content-Type": message.content_type} if message.content_type else {}
        return self.line.request("POST", {**headers, **typed}, message.body)

    def close(self) -> None:
        self.line.close()


def _is_bad_address(code: int, text: bytes) -> bool:
    if code < 500:
        return False
    return bool(_BAD_RECIPIENT.match(text) if _HAS_ENHANCED_CODE.match(text) else _NO_SUCH_USER.search(text))


class Mail(Transport):
    """Its messages are Django's, which connect to the relay as they are sent."""

    def open(self, address: str) -> None:
        pass

    def send(self, message: Any, headers: Mapping[str, str]) -> None:
        try:
            message.send()
        except smtplib.SMTPRecipientsRefused as error:
            if all(_is_bad_address(code, text) for code, text in error.recipients.values()):
                raise Undeliverable("the mail server knows no such address") from error
            # The code alone: the relay's words may hold the address.
            codes = ", ".join(str(code) for code, _ in error.recipients.values())
            raise sender.Failed(f"the mail server would not take it ({codes})") from error
        except OSError as error:
            raise sender.Failed(f"the mail could not be handed over ({type(error).__name__})") from error

    def close(self) -> None:
        pass
