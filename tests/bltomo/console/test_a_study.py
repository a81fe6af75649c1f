"""From a folder of images to the downloaded figure, by clicking alone."""

import nibabel
import numpy as np
import pytest
import tifffile
from PIL import Image

from bltomo.settings.study_file import StudyFile
from bltomo.settings.toml_file import parse_settings
from tests.animals import FIELD_MM, other_ct, write_mice
from tests.bltomo.console.test_a_morning import look
from tests.consoles import CHROMIUM, browsing, serving
from tests.studies import DAYS, HEAD_MM, RATES, write_study

pytestmark = pytest.mark.skipif(not CHROMIUM, reason="Chromium is not on the PATH")


def say_who_is_who(page):
    for group in RATES:
        page.click(f"[id='name-all-{group} 0']")
        page.fill("#cage-group", group)
        page.click("#name-go")
        for day in DAYS[1:]:
            page.select_option(f"[id='same-{group} {day}']", f"{group} 0")
            page.wait_for_selector(f"[data-image='{group} {day}'] button:text-is('{group} 3')")
    page.click("[data-image='drug 14'] [data-mouse='1']")
    page.fill("#mouse-exclude", "missed the vein")
    page.click("#name-go")
    page.wait_for_selector("text=✗ drug 1")
    page.get_by_label("The fate of vehicle 2", exact=True).select_option("died")
    page.get_by_label("The day of the fate of vehicle 2").fill("18")


def draw_on_a_head(page):
    page.click("#draw")
    page.wait_for_selector("#dialog .drawable")
    box, mouse = (page.locator(it).first.bounding_box() for it in (".drawable", ".drawable path"))
    x, y = mouse["x"] + mouse["width"] / 2, box["y"] + box["height"] * (0.5 - HEAD_MM / FIELD_MM)
    reach = box["width"] * 9 / FIELD_MM
    page.mouse.move(x - reach, y - reach)
    page.mouse.down()
    page.mouse.move(x + reach, y + reach)
    page.mouse.up()
    look(page, "draw")
    page.click("#region-go")


def test_a_folder_of_images_becomes_a_figure(tmp_path):
    write_study(tmp_path).unlink()
    with serving(tmp_path) as console, browsing(console.address) as page:
        look(page, "images")
        page.click("#say-who")
        say_who_is_who(page)
        look(page, "who")
        page.click("#who-save")
        page.wait_for_selector("text=Saved as")
        page.reload()
        page.wait_for_selector("text=✗ drug 1")
        page.click("#who-measure")
        draw_on_a_head(page)
        page.wait_for_selector("#region")
        assert page.input_value("#region") == "tumour"
        look(page, "measure")
        page.click("#flux-go")
        page.click("#open-result", timeout=600_000)  # an analysis yields to the other tests
        answer = page.inner_text("#study-answer")
        assert "grew less in the group drug than in vehicle" in answer
        fold = float(answer.split("against vehicle is ")[1].split()[0])
        assert fold == pytest.approx(np.exp(-0.2 * 21), rel=0.2)
        page.wait_for_selector("td:text-is('missed the vein')")
        with page.expect_download() as download:
            page.click("#for-paper >> text=grid.png")
        with Image.open(download.value.path()) as figure:
            assert min(figure.size) > 2000
        look(page, "study")
        assert page.errors == []


@pytest.mark.slow
def test_one_mouse_of_an_image_is_chosen_and_named(tmp_path):
    write_mice(tmp_path / "day0", [(18, HEAD_MM, 9e7)], (-18, 18), nominal=620)
    with serving(tmp_path) as console, browsing(console.address) as page:
        page.click("#Reconstruct-day0")
        page.click("#dialog [data-mouse='2']")
        page.fill("#ivis-subject", "Ada")
        look(page, "choose")
        page.click("#ivis-go")
        page.click("#open-result", timeout=900_000)
        page.wait_for_selector("h2:text-is('Mouse 2: Ada')")
        page.wait_for_selector("#outlined")
        assert page.locator("#result th").nth(1).inner_text() == "Photons/s"
        look(page, "mouse")


@pytest.mark.slow
def test_a_raw_ct_and_frames_are_offered_a_study_and_labels_to_check(tmp_path):
    hu, _, grid = other_ct()
    nibabel.save(nibabel.Nifti1Image(hu, grid.affine_mm), tmp_path / "ct.nii.gz")
    frames = "file,kind,band_nm,angle_deg,exposure_s\na.tif,light,600-620,0,60\nb.tif,dark,,,60"
    (tmp_path / "frames.csv").write_text(frames)
    for name in "ab":
        tifffile.imwrite(tmp_path / f"{name}.tif", np.full((40, 20), 500, np.uint16))
    (tmp_path / "light.csv").write_text("nm,power\n500,0\n610,1\n750,0\n")
    with serving(tmp_path) as console, browsing(console.address) as page:
        page.click("text=Make a study")
        assert page.locator("#frames-spectrum option").count() == 2
        typed = {"distance_mm": "200", "focal_length_px": "700", "exposure_s": "60"}
        for name, text in (typed | {"slope-0": "1,5e-6"}).items():
            page.fill(f"#{name}", text)
        look(page, "frames")
        page.click("#frames-go")
        page.wait_for_selector("[id='Reconstruct-frames-study.toml']")
        page.locator("text=Label it as a raw CT").click()  # the frames are not offered as CTs
        page.wait_for_selector("#labels", timeout=300_000)
        look(page, "labels")
    study = parse_settings((path := tmp_path / "frames-study.toml").read_text(), path, StudyFile)
    assert (study.subject.ct, study.calibration.bands["600-620"].slope) == ("ct.nii.gz", 1.5e-6)
    assert study.camera.principal_point_px == (9.5, 19.5)
