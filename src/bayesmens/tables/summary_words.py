"""What rows of totals are called. A word only lowers the proof needed; arithmetic decides."""

import re

_TOTAL = r"(grand |sub-? ?)?(totals?|totale|totaal|totalt|sum|summe|summa|suma|soma|somme|gesamt)"
_MEAN = r"mean|average|avg|mittelwert|moyenne|média|media"
_WORDS = {
    "sum": (
        rf"{_TOTAL}|totaux|totali|totales|somma|(zwischen|gesamt|teil)(summe|ergebnis)|ergebnis"
        "|insgesamt|i alt|yhteensä|kokku|kopā|iš viso|razem|ogółem|celkem|součet|spolu|skupaj"
        "|ukupno|összesen|toplam|jumla|jumlah|tổng|итого?|всего|сумма|всього|разом|общо|σύνολο"
        "|合计|总计|小计|汇总|合計|總計|総計|小計|集計|합계|소계|รวม|कुल|योग|المجموع|جمع"
    ),
    "mean": (
        rf"{_MEAN}|mittel|durchschnitt|ø|promedio|gemiddelde?|medel(värde)?|gjennomsnitt"
        "|gennemsnit|keskiarvo|keskmine|vidurkis|średnia|průměr|priemer|povprečje|prosjek|átlag"
        "|medie|ortalama|wastani|rata-rata|purata|trung bình|среднее|середнє|μέσος όρος"
        "|平均值?|平均値|평균|(ค่า)?เฉลี่ย|औसत|المتوسط|میانگین"
    ),
    "sd": (
        r"s\.?d|std\.? ?(dev)?|st\.? ?dev|standard deviation|stabw|standardabweichung"
        "|[ée]cart[- ]type|desviación( estándar| típica)?|desvio[- ]padrão|标准差|標準偏差"
    ),
    "min": r"m[ií]n(im(um|o|a))?|минимум|мин|最小值?|最小値|최소",
    "max": r"m[aá](x|ks)(im(um|o|a))?|максимум|макс|最大值?|最大値|최대",
    "median": r"m[eé]dian[ae]?|медиана|中位数|中央値",
}
_IN_LABEL = {
    statistic: re.compile(rf"(?<![^\W\d])({words})(?![^\W\d])")
    for statistic, words in _WORDS.items()
}
_SURE = re.compile(rf"({_TOTAL}|{_MEAN})\W*")
BEGINS_AS_TOTAL = rf"{_TOTAL}(\W.*)?"
ENDS_AS_TOTAL = rf".* {_TOTAL}\W*"


def named_statistic(label: str) -> str | None:
    """The statistic that a short label such as "Block A total" names."""
    if len(label.split()) > 4:
        return None
    label = label.lower()
    return next((statistic for statistic, words in _IN_LABEL.items() if words.search(label)), None)


def is_surely_summary(label: str) -> bool:
    """Whether a label is so plainly that of a total or a mean that it cannot be left as data."""
    return bool(_SURE.fullmatch(label.casefold()))
