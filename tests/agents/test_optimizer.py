import torch

from mtsmto_agents.training.optimizer import Soap


def test_it_fits_collinear_inputs_far_closer_than_adam():
    def final_loss(optimizer_class):
        generator = torch.Generator().manual_seed(0)
        inputs = torch.randn(1, 200, 1, generator=generator) + 0.05 * torch.randn(1, 200, 8, generator=generator)
        wanted = inputs @ torch.randn(1, 8, 3, generator=generator)
        weights = torch.zeros(1, 8, 3, requires_grad=True)
        optimizer = optimizer_class([weights], lr=0.05)
        for step in range(200):
            optimizer.param_groups[0]["lr"] = 0.05 * (1 - step / 200)
            optimizer.zero_grad()
            loss = (inputs @ weights - wanted).square().mean()
            loss.backward()
            optimizer.step()
        return loss.item()

    assert final_loss(Soap) < final_loss(torch.optim.Adam) / 30
