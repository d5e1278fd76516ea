using System.Globalization;
using System.Text;
using System.Text.Json.Nodes;
using IrsFl.Testbed.Devices;
using IrsFl.Testbed.Drivers.Serial;
using IrsFl.Testbed.Emulation;

namespace IrsFl.Testbed.Tests.Drivers;

public sealed class ProtocolTests
{
    [Fact]
    public void The_OpenSourceRIS_emulator_gives_the_recorded_replies() =>
        Assert.All(
            JsonNode.Parse(File.ReadAllText(TestData.External("samples/opensourceris/transcripts.json")))!.AsArray(),
            entry =>
            {
                var (name, expected) = ((string)entry!["case"]!, (string)entry["reply"]!);
                var volts = name.Split(' ') is ["vext", var number]
                    ? double.Parse(number, CultureInfo.InvariantCulture)
                    : 0;
                var firmware = new OpenSourceRisFirmware((string)entry["firmware"]!, _ => { }, volts);
                var banner = Encoding.ASCII.GetString(firmware.Boot());
                var reply = Encoding.ASCII.GetString([
                    .. Encoding.ASCII.GetBytes((string)entry["send"]!).SelectMany(firmware.Receive),
                ]);
                Assert.Equal(
                    expected,
                    name == "boot" ? banner
                        : firmware.WantsRestart ? "<reset>"
                        : reply
                );
            }
        );

    [Fact]
    public void The_first_element_is_the_most_significant_bit()
    {
        Assert.Equal("8001", PatternCodec.ToHex([1, .. new byte[14], 1], 2));
        Assert.Equal([5, 0, 7], PatternCodec.FromHex("0xa380", new IrsDescription("", 1, 3, 8)));
    }

    [Theory]
    [InlineData("vectors.txt")]
    [InlineData("scan-vectors.txt")]
    public void Both_ends_of_link_run_the_test_vectors(string file)
    {
        var timeline = new RecordedTimeline();
        void Latch(byte[] states) => timeline.SwitchAt(timeline.NowS, states);
        var plain = new LinkFirmware(3, 5, 2, Latch);
        // A hair fast, so that rounding never puts a step after the microsecond in which it is due.
        var scanning = new LinkFirmware(3, 5, 2, Latch, new LinkScanner(timeline, clockErrorPpm: 0.001));
        var firmware = plain;
        byte[] answer = [];
        var replies = 0;
        foreach (var line in File.ReadLines(Path.Combine(TestData.RepositoryRoot, "firmware-protocol", file)))
        {
            byte[] Bytes() => Convert.FromHexString(line[1..].Replace(" ", ""));
            switch (line.FirstOrDefault())
            {
                case '!' or '*':
                    firmware = line[0] == '*' ? scanning : plain;
                    firmware.Boot();
                    break;
                case '+':
                    timeline.NowS += int.Parse(line[1..], CultureInfo.InvariantCulture) / 1e6;
                    break;
                case '>':
                    answer = [.. Bytes().SelectMany(firmware.Receive)];
                    break;
                case '<':
                    Assert.Equal(Bytes(), answer);
                    Assert.Equal(answer, Decode(new LinkFraming(64), answer).SelectMany(message => LinkFraming.Encode(message)));
                    replies++;
                    break;
                case '=':
                    Assert.Equal(Bytes(), PatternCodec.Pack(timeline.Switches.Last(step => step.TimeS <= timeline.NowS).States, 2));
                    break;
            }
        }

        Assert.InRange(replies, 20, 100);
    }

    [Fact]
    public void Fuzzed_the_frame_parser_rejects_damage_and_finds_the_next_frame()
    {
        var (framing, random) = (new LinkFraming(1024), new SeededRandom(1, "fuzz"));
        byte[] Bytes(int count, int zeroOneIn) =>
            [.. Enumerable.Range(0, count).Select(_ => (byte)(random.NextIndex(zeroOneIn) == 0 ? 0 : 1 + random.NextIndex(255)))];
        var firmware = new LinkFirmware(3, 5, 2, _ => { });
        firmware.Boot();
        for (var trial = 0; trial < 5000; trial++)
        {
            var message = Bytes(2 + random.NextIndex(trial % 10 == 0 ? 1025 : 8), trial % 3 == 0 ? 2 : 1000);
            var frame = LinkFraming.Encode(message);
            Assert.Equal(message, Decode(framing, [.. Bytes(random.NextIndex(1500), 700), .. frame])[^1]);
            frame[1 + random.NextIndex(frame.Length - 2)] ^= (byte)(1 << random.NextIndex(8));
            Assert.DoesNotContain(Decode(framing, frame), decoded => decoded.Length >= message.Length);

            byte[] request = [(byte)trial, (byte)random.NextIndex(10), .. Bytes(random.NextIndex(7), 2)];
            Assert.Equal(
                request[0],
                Assert.Single(Decode(framing, [.. LinkFraming.Encode(request).SelectMany(firmware.Receive)]))[0]
            );
        }
    }

    private static byte[][] Decode(LinkFraming framing, byte[] wire) => [.. wire.Select(framing.Decode).OfType<byte[]>()];
}
