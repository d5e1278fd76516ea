using IrsFl.Testbed.Experiments;
using MathNet.Numerics;

namespace IrsFl.Testbed.Tests.Simulation;

public sealed class FirstReleaseTests
{
    // The expected converter steps are what the released 0.1.0 gave for these calls.
    [Fact]
    public async Task Without_angle_dependence_lab_gives_the_samples_of_the_first_release()
    {
        using var devices = Bench.Load("lab", "simulation.angle_dependence=false").Connect();
        var radios = devices.OpenRadios(Lab.Cancel);
        byte[] pattern = [.. Enumerable.Range(0, 256).Select(element => (byte)(element % 3 % 2))];
        devices.OpenBoard(Lab.Cancel).SetPattern(pattern, Lab.Cancel);
        Complex32[] chirp = [.. Enumerable.Range(0, 6000).Select(n => Complex32.FromPolarCoordinates(0.2f, n * n % 6283 / 1e3f))];
        foreach (var transmitter in radios.Transmitters)
        {
            await transmitter.TransmitAsync(50_000_000, [chirp], Lab.Cancel);
        }

        var heard = new Complex32[6000];
        await radios.Receiver.ReceiveAsync(50_000_000, heard, Lab.Cancel);
        int[] steps = [.. heard.Where((_, n) => n % 500 == 499).Select(sample => (int)(sample.Real * 2048))];
        Assert.Equal([46, 45, -17, -5, -30, 33, 40, -43, -14, 16, -33, -24], steps);
    }
}
