import numpy as np
import pytest
import torch
from PIL import Image
from samples import GAUSSIAN, astronaut, camera, photograph, psnr, to_bytes
from torch.utils.data import DataLoader
from torchvision import tv_tensors
from torchvision.transforms import v2

from deblur import Deblur, transforms

THERE_AND_BACK = v2.Compose([transforms.Blur(GAUSSIAN), transforms.Deblur(GAUSSIAN)])


def test_only_images_change():
    sharp = torch.tensor(astronaut(64)).movedim(2, 0)
    sample = {
        "image": tv_tensors.Image(sharp),
        "mask": tv_tensors.Mask(sharp[0] > 0.5),
        "boxes": tv_tensors.BoundingBoxes([[1, 2, 9, 9]], format="XYXY", canvas_size=(64, 64)),
        "label": torch.tensor([3]),
    }
    result = THERE_AND_BACK(sample)
    assert all(result[key] is sample[key] for key in ("mask", "boxes", "label"))
    assert isinstance(result["image"], tv_tensors.Image)
    assert psnr(result["image"], sharp) > psnr(transforms.Blur()(sharp), sharp) + 4


def test_pil_images_and_videos_keep_their_kind():
    sharp = to_bytes(astronaut(40))
    picture = THERE_AND_BACK(Image.fromarray(sharp))
    video = THERE_AND_BACK(tv_tensors.Video(torch.tensor(sharp).movedim(2, 0).expand(1, 2, 3, 40, 40)))
    assert isinstance(video, tv_tensors.Video) and psnr(video[0, 1].movedim(0, 2), np.asarray(picture), 255) > 60


def test_works_in_dataloader_workers():
    pictures = torch.rand(2, 3, 24, 24)
    loaded = list(
        DataLoader(pictures, batch_size=None, collate_fn=THERE_AND_BACK, num_workers=1, multiprocessing_context="spawn")
    )
    torch.testing.assert_close(torch.stack(loaded), THERE_AND_BACK(pictures), atol=1e-3, rtol=0)


def test_a_blur_that_shrinks_is_refused():
    with pytest.raises(ValueError, match="masks"):
        transforms.Blur(boundary="valid")


def test_a_numpy_picture_is_transformed_and_a_numpy_label_is_not():
    sharp, boxes = astronaut(40), np.ones((3, 4))
    tensor, label = transforms.Blur()(torch.tensor(sharp).movedim(2, 0), boxes)
    assert label is boxes and np.array_equal(transforms.Blur()(sharp), tensor.movedim(0, 2))


def test_a_random_blur_is_seeded_and_differs_by_picture_but_not_by_frame():
    pictures = torch.rand(1, 1, 40, 40).expand(4, -1, -1, -1)
    first, again = ((torch.manual_seed(1), transforms.RandomBlur()(pictures))[1] for _ in range(2))
    video = transforms.RandomBlur()(tv_tensors.Video(pictures))
    assert torch.equal(first, again) and len(first.unique(dim=0)) == 4
    assert torch.allclose(video[0], video[3]) and video.std() < 0.9 * pictures.std()


def test_workers_draw_unlike_blurs():
    pictures = torch.rand(1, 1, 40, 40).expand(2, -1, -1, -1)
    first, second = DataLoader(pictures, batch_size=None, collate_fn=transforms.RandomBlur(), num_workers=2)
    assert not torch.allclose(first, second, atol=1e-3)


def test_pictures_of_unequal_sizes_are_restored_as_each_is_alone():
    pairs = [photograph(camera(110)[:rows, :columns]) for rows, columns in ((110, 70), (80, 100))]
    batch, mask = transforms.collate([blurred for _, blurred in pairs])
    layer = Deblur(GAUSSIAN, iterations=6)
    for together, (sharp, blurred) in zip(layer(batch, mask=mask), pairs, strict=True):
        alone = psnr(layer(torch.tensor(blurred)), sharp)
        assert psnr(together[0, : len(sharp), : sharp.shape[1]], sharp) > alone - 0.5
