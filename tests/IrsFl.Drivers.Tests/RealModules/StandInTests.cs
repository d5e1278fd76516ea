using System.Globalization;

namespace IrsFl.Drivers.Tests.RealModules;

/// <summary>What the other tests here rest on, seen by another program than irsfl.</summary>
public sealed class StandInTests : RealModuleTest
{
    [Fact]
    public void HackRFs_stream_without_a_pause_by_their_own_crystals_and_slip_when_the_host_stalls()
    {
        Needs.Files("python3-soapysdr and python3-numpy", "/usr/lib/python3/dist-packages/SoapySDR.py");
        const string Script = """
            import os, numpy as np, SoapySDR as S
            size = 131072
            node, server = (S.Device(f'driver=hackrf,serial={serial}') for serial in ('a1', 'b1'))
            for radio, direction in (node, S.SOAPY_SDR_TX), (server, S.SOAPY_SDR_RX):
                radio.setSampleRate(direction, 0, 8e6)
                radio.setFrequency(direction, 0, 5.53e9)
                radio.setGain(direction, 0, 40)
            tx, rx = node.setupStream(S.SOAPY_SDR_TX, 'CF32'), server.setupStream(S.SOAPY_SDR_RX, 'CF32')
            zeros, heard = np.zeros(size, 'c8'), np.zeros(size, 'c8')
            mark = zeros.copy()
            mark[1000] = 0.9
            for _ in range(8):
                node.writeStream(tx, [zeros], size)
            for block in range(330):
                if block == 250:
                    os.system(f'kill -STOP {os.getpid()}; sleep 0.2; kill -CONT {os.getpid()}')
                assert node.writeStream(tx, [zeros if block % 100 else mark], size, timeoutUs=1_000_000).ret == size
                assert server.readStream(rx, [heard], size, timeoutUs=1_000_000).ret == size
                peak = abs(heard).argmax()
                if abs(heard[peak]) > 0.1:
                    print(block * size + peak)
            """;
        var shown = RunUnder("hackrf", "/usr/bin/python3", "-c", Script).Succeeded().Output;
        double[] marks = [.. shown.Split('\n')[..^1].Select(line => double.Parse(line, CultureInfo.InvariantCulture))];
        Assert.Equal(4, marks.Length);
        // The transmitter's crystal is 12 ppm fast, and the receiver's 3 ppm slow.
        const double Spacing = 100 * 131_072 * (1 - 15e-6);
        Assert.Equal(Spacing, marks[1] - marks[0], 1.0);
        Assert.Equal(Spacing, marks[2] - marks[1], 1.0);
        Assert.NotEqual(Spacing, marks[3] - marks[2], 10.0);
    }
}
