"""The paper's Method 2: the branch-flow relaxation with integer positions. Its answer is a claim, never a schedule."""
